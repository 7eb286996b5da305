"""Causal language models at a tiny size, saved as the Hub holds them. Each letter is a token."""

import torch

ALPHABET = "|. abcdeyABCDEY"


def save_small_lm(folder, family="gpt2", taught=()):
    """Returns the model, which has random weights unless it is `taught` some sentences."""
    import tokenizers
    import transformers

    torch.manual_seed(0)
    sizes = {"hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2, "max_position_embeddings": 48}
    tokens = {"vocab_size": len(ALPHABET), "bos_token_id": 0, "eos_token_id": 0}
    config = transformers.AutoConfig.for_model(family, intermediate_size=16, initializer_range=0.3, **sizes, **tokens)
    model = transformers.AutoModelForCausalLM.from_config(config).eval()
    optimiser = torch.optim.Adam(model.parameters(), 0.02)
    for text in taught:
        optimiser.zero_grad()
        (-log_probability(model, text)).backward()
        optimiser.step()
    model.save_pretrained(folder)
    vocabulary = {letter: number for number, letter in enumerate(ALPHABET)}
    tokenizers.Tokenizer(tokenizers.models.BPE(vocabulary, [])).save(str(folder / "tokenizer.json"))
    return model


def log_probability(model, text):
    tokens = torch.tensor([0, *map(ALPHABET.index, text)])
    return model(tokens[None, :-1]).logits[0].log_softmax(1).gather(1, tokens[1:, None]).sum()
