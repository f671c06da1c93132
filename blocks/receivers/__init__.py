"""Receivers for continuous signals that other people sent, and a transmitter to test them."""
