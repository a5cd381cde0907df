"""Log files and detector tables, as controllers and agencies write them."""
