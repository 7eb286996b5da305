"""Pretrained speech encoders. They read the files that ``transformers`` saves, and run on torch alone."""
