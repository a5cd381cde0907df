"""The daemon: controllers are read, a decision is made, and a plan is written and journalled."""
