"""A feedback code over bursts: batches of frames take turns, each a round and then its answer.

A code is made for one SNR each way, and the air fades. So a round or an answer that came too noisy
is asked for again, and the copies are combined until they are good enough. The code itself never
meets a loss. Frames that fail their CRC go into a later batch.
"""
