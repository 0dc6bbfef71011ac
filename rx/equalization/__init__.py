"""From the received subcarriers to estimates of the symbols."""
