"""The errors whose message is meant for the person at the keyboard."""


class FedapneaError(Exception):
    """A failure that its message explains in full. The command line prints it and exits 1."""


class PolicyError(FedapneaError):
    """A site will not do what it was asked. The message goes to the server, so it names no person or path."""


class InputError(FedapneaError, ValueError):
    """A user's mistake. The message names the file, the cause and the way out; the exit code is 2."""
