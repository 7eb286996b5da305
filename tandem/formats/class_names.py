"""The names under which Tandem's classes are saved, such as ``tandem:Gmm``. They stay the same when a file moves."""

PREFIX = "tandem:"

MODULES = {
    "EncoderFrontEnd": "tandem.encoders.front_end",
    "EncoderLayers": "tandem.encoders.sharing",
    "EncoderFrames": "tandem.encoders.sharing",
    "TransformersEncoder": "tandem.encoders.general",
    "W2vBert": "tandem.encoders.w2v_bert",
    "Wav2Vec2": "tandem.encoders.wav2vec2",
    "Whisper": "tandem.encoders.whisper",
    "Warped": "tandem.features.bands",
    "ComputedElsewhere": "tandem.features.external",
    "FilterBank": "tandem.features.mfcc",
    "Cepstra": "tandem.features.mfcc",
    "Mfcc": "tandem.features.mfcc",
    "Mrasta": "tandem.features.mrasta",
    "Msg": "tandem.features.msg",
    "Pitch": "tandem.features.pitch",
    "Plp": "tandem.features.plp",
    "Snr": "tandem.features.snr",
    "Spectrum": "tandem.features.spectrum",
    "Graph": "tandem.fst.graph",
    "Clock": "tandem.hmm.clock",
    "Hmm": "tandem.hmm.hmm",
    "LanguageModel": "tandem.lm.language_model",
    "Lexicon": "tandem.lexicon.lexicon",
    "PieceLexicon": "tandem.lexicon.pieces",
    "NgramTable": "tandem.ngrams.table",
    "Topology": "tandem.hmm.topology",
    "Tree": "tandem.hmm.tree",
    "WholeModel": "tandem.lm.whole_model",
    "Background": "tandem.models.background",
    "Fused": "tandem.models.fused",
    "Gmm": "tandem.models.gmm",
    "Trajectories": "tandem.models.gvp",
    "Gvp": "tandem.models.gvp",
    "Hybrid": "tandem.models.hybrid",
    "Plda": "tandem.models.plda",
    "Factors": "tandem.models.plda_factors",
    "Sgmm": "tandem.models.sgmm",
    "Selector": "tandem.models.subspace",
    "TiedPlda": "tandem.models.tied_plda",
    "NetworkOutput": "tandem.nets.base",
    "CausalLm": "tandem.lm.causal_lm",
    "CustomNet": "tandem.nets.custom",
    "EncoderTop": "tandem.nets.encoder_top",
    "LightningNet": "tandem.nets.lightning_net",
    "Mlp": "tandem.nets.mlp",
    "StateBigram": "tandem.nets.state_bigram",
    "Tdnn": "tandem.nets.tdnn",
    "Recognizer": "tandem.recognizer.recognizer",
    "Calibration": "tandem.decoding.calibration",
    "NeuralWeights": "tandem.search.nbest",
    "NeuralRescorer": "tandem.search.nbest",
    "Weights": "tandem.search.options",
    "Beams": "tandem.search.options",
    "FirstPass": "tandem.adaptation.two_pass",
    "TwoPass": "tandem.adaptation.two_pass",
    "Alignment": "tandem.training.alignment",
    "Point": "tandem.training.lat_bn",
    "SelfTraining": "tandem.adaptation.self_training",
    "Cmllr": "tandem.transforms.cmllr",
    "Cmvn": "tandem.transforms.cmvn",
    "Combine": "tandem.transforms.combine",
    "Splice": "tandem.transforms.context",
    "Deltas": "tandem.transforms.context",
    "Projection": "tandem.transforms.linear",
    "Merge": "tandem.transforms.posteriors",
    "Stream": "tandem.transforms.stream",
    "WarpClassifier": "tandem.transforms.warp_factor",
}
"""Where each class is defined today. Loading a model imports these modules and no others."""


def defining_module(name: str) -> str | None:
    """The module of the class that is saved as ``name``, if it is one of Tandem's."""
    return MODULES.get(name.removeprefix(PREFIX)) if name.startswith(PREFIX) else None


def present_name(saved_name: str) -> str:
    """Today's name of a class. Format 1 gave Tandem's classes their module, as in ``tandem.models.gmm.Gmm``."""
    if saved_name.startswith("tandem."):
        return PREFIX + saved_name.rpartition(".")[2]
    return saved_name
