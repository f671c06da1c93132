"""Two stations that share only the air: a protocol of bursts around a feedback code or HARQ."""
