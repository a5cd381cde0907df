"""`greenband demo`."""


def demo() -> None:
    """Re-time a made-up town: simulated controllers and the real daemon, over real sockets, in accelerated time."""
    import asyncio

    from greenband.cli.show import show

    asyncio.run(show())
