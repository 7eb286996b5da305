"""Pretrained models' architectures at a tiny size, with random weights, saved as the Hub holds them."""

import torch

WIDTH = 32
DEPTH = 3
FAMILIES = ("whisper", "wav2vec2", "xls-r", "mms", "hubert", "wavlm", "w2v-bert")


def save_small_encoder(folder, family="whisper", seed=0, **settings):
    """Returns the model, as transformers builds it. The ``settings`` go into its config, unless it is Whisper."""
    import transformers

    torch.manual_seed(seed)
    if family == "whisper":
        decoder = {"decoder_layers": 1, "decoder_attention_heads": 2, "decoder_ffn_dim": 8, "vocab_size": 8}
        tokens = dict.fromkeys(("pad_token_id", "bos_token_id", "eos_token_id", "decoder_start_token_id"), 0)
        encoder = {"d_model": WIDTH, "encoder_layers": DEPTH, "encoder_attention_heads": 2, "encoder_ffn_dim": 64}
        model = transformers.WhisperModel(transformers.WhisperConfig(init_std=0.1, **encoder, **decoder, **tokens))
        model.encoder.embed_positions.weight.data *= 0.05  # or they would drown what untrained convolutions hear
    elif family == "w2v-bert":
        sizes = {"hidden_size": WIDTH, "num_hidden_layers": DEPTH, "num_attention_heads": 2, "intermediate_size": 64}
        distances = {"left_max_position_embeddings": 6, "right_max_position_embeddings": 2}
        config = transformers.Wav2Vec2BertConfig(initializer_range=0.1, **sizes, **distances, **settings)
        model = transformers.Wav2Vec2BertModel(config)
        transformers.SeamlessM4TFeatureExtractor().save_pretrained(folder)
    else:
        name = {"hubert": "Hubert", "wavlm": "WavLM"}.get(family, "Wav2Vec2")
        settings.setdefault("do_stable_layer_norm", family in ("xls-r", "mms"))
        config = getattr(transformers, f"{name}Config")(
            hidden_size=WIDTH,
            num_hidden_layers=DEPTH,
            num_attention_heads=2,
            intermediate_size=64,
            conv_dim=[16] * 7,
            num_conv_pos_embeddings=16,
            num_conv_pos_embedding_groups=2,
            initializer_range=0.1,
            feat_extract_norm="layer" if family in ("xls-r", "mms") else "group",
            adapter_attn_dim=4 if family == "mms" else None,
            num_buckets=16,  # so that a second of audio reaches WavLM's furthest
            max_bucket_distance=30,
            **settings,
        )
        model = getattr(transformers, f"{name}Model")(config)
    model.save_pretrained(folder)
    return model.eval()


def count_windows(monkeypatch):
    """Returns a list that gains an item whenever an encoder's frozen layers run on a window of audio."""
    from tandem.encoders.base import Encoder

    counted = []
    run_batch = Encoder.run_batch

    def counting(encoder, windows, layers):
        counted.extend(map(len, windows))
        return run_batch(encoder, windows, layers)

    monkeypatch.setattr(Encoder, "run_batch", counting)
    return counted
