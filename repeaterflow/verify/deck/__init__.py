"""The foundry's KLayout rule deck, run on the input and on the result."""
