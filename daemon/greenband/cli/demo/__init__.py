"""`greenband demo`."""


def demo() -> None:
    """Watch Greenband learn a made-up street's traffic and re-time it, with simulated controllers."""
    import asyncio

    from greenband.cli.demo.story import tell

    asyncio.run(tell())
