"""The attack vectors that ship with Loopwave."""
