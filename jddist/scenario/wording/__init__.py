"""Contracts and models in words, from the tables that a store holds of them."""
