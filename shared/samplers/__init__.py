"""How a labelled night is cut into training examples: crops, windows or segments."""
