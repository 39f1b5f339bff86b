"""What the user asks for: the model's arguments, checked, with no data attached."""
