"""What a binary or count outcome needs of the inputs, and which rows it leaves out."""
