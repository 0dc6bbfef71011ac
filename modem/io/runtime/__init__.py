"""What every daemon needs beside its own job: when to stop, the sample clock, a status line."""
