"""The forms in which encoders are published, in folders and in the Hub's cache."""

import json
import shutil
from dataclasses import replace

import pytest
import torch
from safetensors.torch import load_file, save_file
from small_encoders import DEPTH, save_small_encoder

from tandem import TandemError
from tandem.encoders import families
from tandem.encoders.checkpoint import find_checkpoint
from tandem.encoders.front_end import load_encoder
from tandem.formats import weights
from tandem.pipeline.diagnosis import diagnose

COMMIT = "a" * 40
opens_pickles = pytest.mark.skipif(torch.__version__ < weights.SAFE_TORCH, reason="this torch opens no pickles")


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    root = tmp_path_factory.mktemp("originals")
    for family in ("wavlm", "mms"):
        save_small_encoder(root / family, family)
    return root


@pytest.fixture
def wavlm(originals, tmp_path):
    return shutil.copytree(originals / "wavlm", tmp_path / "wavlm")


@pytest.fixture
def mms(originals, tmp_path):
    return shutil.copytree(originals / "mms", tmp_path / "mms")


@pytest.fixture
def cached(tmp_path, monkeypatch):
    """Puts a folder's files into an empty cache, with no record of the files that it lacks, and returns its name."""
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)

    def put(folder):
        repository = tmp_path / "cache" / f"models--tests--{tmp_path.name}x"
        shutil.copytree(folder, repository / "snapshots" / COMMIT, dirs_exist_ok=True)
        (repository / "refs").mkdir(exist_ok=True)
        (repository / "refs/main").write_text(COMMIT)
        return f"tests/{tmp_path.name}x"

    return put


def steps_of(name, **options):
    waveform = 0.3 + 0.1 * torch.randn(4000, generator=torch.Generator().manual_seed(0))
    return load_encoder(find_checkpoint(str(name), **options), DEPTH)([waveform], [DEPTH])[0]


def save_again(folder, form):
    """Replace model.safetensors by another form, with a prefix and weight names as the published WavLM has them."""
    tensors = {}
    for name, tensor in load_file(folder / "model.safetensors").items():
        name = name.replace("parametrizations.weight.original0", "weight_g")
        tensors["wavlm." + name.replace("parametrizations.weight.original1", "weight_v")] = tensor.clone()
    (folder / "model.safetensors").unlink()
    whole = "model.safetensors" if "safetensors" in form else "pytorch_model.bin"
    files = {name: f"{number % 2}-{whole}" if "sharded" in form else whole for number, name in enumerate(tensors)}
    for file in set(files.values()):
        shard = {name: tensor for name, tensor in tensors.items() if files[name] == file}
        if "safetensors" in form:
            save_file(shard, folder / file)
        else:
            torch.save(shard, folder / file, _use_new_zipfile_serialization="old" not in form)
    if "sharded" in form:
        (folder / f"{whole}.index.json").write_text(json.dumps({"weight_map": files}))


@pytest.mark.parametrize(
    "form",
    ["sharded safetensors", *(pytest.param(form, marks=opens_pickles) for form in ("bin", "old bin", "sharded bin"))],
)
def test_each_form_of_weights_gives_the_same_steps_from_a_folder_and_offline(wavlm, cached, form):
    expected = steps_of(wavlm)
    save_again(wavlm, form)
    assert torch.equal(steps_of(wavlm), expected)
    assert torch.equal(steps_of(cached(wavlm)), expected)


@opens_pickles
def test_a_hub_model_with_only_a_pickle_is_downloaded(wavlm, cached, monkeypatch):
    from huggingface_hub import errors

    expected = steps_of(wavlm)
    save_again(wavlm, "bin")

    def download(name, file, revision):
        if not (wavlm / file).exists():
            raise errors.EntryNotFoundError(file)
        return wavlm / file

    monkeypatch.setattr("huggingface_hub.hf_hub_download", download)
    assert torch.equal(steps_of("tests/only-a-pickle"), expected)


def test_offline_a_shard_that_the_cache_lacks_is_named(wavlm, cached):
    save_again(wavlm, "sharded safetensors")
    (wavlm / "1-model.safetensors").unlink()
    with pytest.raises(TandemError, match=r"encoder\.name: .* has no 1-model\.safetensors in the Hugging Face cache"):
        find_checkpoint(cached(wavlm))


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@opens_pickles
def test_a_pickle_runs_no_code_and_a_damaged_one_is_named(wavlm, tmp_path):
    save_again(wavlm, "bin")
    file = wavlm / "pytorch_model.bin"
    file.write_bytes(file.read_bytes()[:2000])
    with pytest.raises(TandemError, match=r"pytorch_model\.bin: is damaged"):
        steps_of(wavlm)
    torch.save({"weight": Touches(tmp_path / "ran")}, file)
    with pytest.raises(TandemError, match="holds objects other than tensors"):
        steps_of(wavlm)
    assert not (tmp_path / "ran").exists()


def test_a_torch_whose_pickles_are_unsafe_opens_none(wavlm, monkeypatch):
    save_again(wavlm, "bin")
    monkeypatch.setattr(torch, "__version__", type(torch.__version__)("2.9.1"))
    monkeypatch.delattr(torch, "load")
    with pytest.raises(TandemError, match=r"only torch 2\.10 and later open safely"):
        weights.read_weights([wavlm / "pytorch_model.bin"])


def test_nan_weights_are_named(wavlm):
    tensors = load_file(wavlm / "model.safetensors")
    tensors["encoder.layer_norm.bias"] = torch.nan * tensors["encoder.layer_norm.bias"]
    save_file({name: tensor.clone() for name, tensor in tensors.items()}, wavlm / "model.safetensors")
    with pytest.raises(TandemError, match=r"NaN or infinite weights in encoder\.layer_norm\.bias"):
        steps_of(wavlm)


@pytest.mark.parametrize(
    ("preprocessor", "processor", "expected"),
    [
        (None, {"feature_extractor": {"do_normalize": False}}, False),
        (None, {"audio_processor": {"do_normalize": False}}, False),
        ({"do_normalize": True}, {"feature_extractor": {"do_normalize": False}}, False),
        ({"do_normalize": False}, {"feature_extractor": {}}, True),
        ({"do_normalize": False}, {"processor_class": "Wav2Vec2Processor"}, False),
        (None, {"feature_extractor": {"do_normalize": True}}, None),  # as with neither file, so its keys stay
    ],
)
def test_do_normalize_is_found_in_either_file(wavlm, cached, caplog, preprocessor, processor, expected):
    normalised = steps_of(wavlm)
    if preprocessor:
        (wavlm / "preprocessor_config.json").write_text(json.dumps(preprocessor))
    (wavlm / "processor_config.json").write_text(json.dumps(processor))
    assert find_checkpoint(str(wavlm)).do_normalize is find_checkpoint(cached(wavlm)).do_normalize is expected
    assert torch.equal(steps_of(wavlm), normalised) == (expected is not False)
    assert not caplog.text


def test_offline_a_guess_at_do_normalize_is_announced(wavlm, cached, caplog):
    assert find_checkpoint(cached(wavlm)).do_normalize is None
    assert "The waveform is normalised, as most such encoders expect" in caplog.text


@torch.no_grad()
def test_a_language_adapter_gives_what_transformers_does(mms, tmp_path):
    import transformers

    model = transformers.Wav2Vec2ForCTC.from_pretrained(mms)
    adapter = {name: torch.randn_like(weight) for name, weight in model._get_adapters().items()}
    save_file(adapter, mms / "adapter.yor.safetensors")
    model.load_adapter("yor")
    model.save_pretrained(tmp_path / "yoruba")
    assert torch.equal(steps_of(mms, adapter="yor"), steps_of(tmp_path / "yoruba"))
    assert not torch.equal(steps_of(mms, adapter="yor"), steps_of(mms))


def test_an_adapter_that_is_missing_or_of_another_model_is_refused(mms, wavlm):
    with pytest.raises(TandemError, match=r"has no adapter\.yor\.safetensors"):
        steps_of(mms, adapter="yor")
    with pytest.raises(TandemError, match="has no language adapters"):
        steps_of(wavlm, adapter="yor")
    save_file({"lm_head.bias": torch.zeros(3)}, mms / "adapter.yor.safetensors")
    with pytest.raises(TandemError, match=r"adapter\.yor\.safetensors: its weights lack"):
        steps_of(mms, adapter="yor")


def test_a_registered_family_is_loaded(tmp_path, monkeypatch):
    save_small_encoder(tmp_path)
    expected = steps_of(tmp_path)
    config = json.loads((tmp_path / "config.json").read_text())
    (tmp_path / "config.json").write_text(json.dumps(config | {"model_type": "murmur"}))
    monkeypatch.setitem(families.FAMILIES, "murmur", None)  # so that it is forgotten afterwards
    families.register(replace(families.FAMILIES["whisper"], model_type="murmur"))
    assert torch.equal(steps_of(tmp_path), expected)


def encoder_findings():
    return {found.subject: found for found in diagnose(torch.device("cpu")) if found.subject.endswith("encoders")}


def test_doctor_runs_a_block_of_each_family(monkeypatch):
    monkeypatch.setattr("tandem.encoders.whisper.Block.forward", lambda self, hidden, bias: hidden + hidden.shape[1])
    verdicts = {subject.split()[0]: found.verdict for subject, found in encoder_findings().items()}
    assert verdicts == {"whisper": "FAILED", "wav2vec2": "ok", "hubert": "ok", "wavlm": "ok", "wav2vec2-bert": "ok"}


def test_an_old_torch_is_explained(wavlm, monkeypatch):
    monkeypatch.setattr("tandem.encoders.base.LEAST_TORCH", "99.0")
    with pytest.raises(TandemError, match=r"need torch 99.0, not \S+ Upgrade it"):
        steps_of(wavlm)
