"""Pretrained speech encoders, built by ``transformers``, which is imported only when one is used."""
