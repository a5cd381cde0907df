"""Replaying real controllers from what `greenband probe --save` recorded of them."""
