"""``conda_create.py PREFIX PACKAGE...``: a conda-forge environment, made by py-rattler."""

import asyncio
import os
import sys

import rattler


async def create(prefix: str, packages: list[str]) -> None:
    system = rattler.VirtualPackage.detect(rattler.VirtualPackageOverrides.from_env())
    wanted = [rattler.MatchSpec(package, strict=False) for package in packages]
    records = await rattler.solve(["conda-forge"], wanted, virtual_packages=system)
    await rattler.install(
        records, prefix, execute_link_scripts=True, show_progress=sys.stderr.isatty()
    )


if __name__ == "__main__":
    status = 0
    try:
        asyncio.run(create(sys.argv[1], sys.argv[2:]))
    except Exception as error:  # rattler's errors share no class
        print(error, file=sys.stderr, flush=True)
        status = 1
    os._exit(status)  # Its threads may crash an interpreter that shuts down in the usual way.
