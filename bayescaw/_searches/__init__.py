"""What the search for a maximum knows of each built-in family. A family needs no such plan."""
