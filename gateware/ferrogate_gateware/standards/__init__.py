"""The standards' tables as plain data. Nothing here imports Amaranth."""
