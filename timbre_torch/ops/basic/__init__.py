"""The steps that other operations are made of: cutting, FFTs and products."""
