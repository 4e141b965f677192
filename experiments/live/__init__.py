"""The live page: its server and its picture."""
