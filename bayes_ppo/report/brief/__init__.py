"""The policy brief: one document, written as HTML or for Word."""
