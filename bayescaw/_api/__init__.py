"""The public classes: thin methods, with their documentation, over the layers below."""
