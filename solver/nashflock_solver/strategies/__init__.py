"""The kinds of strategy profile. Any method may return one, and start from one."""
