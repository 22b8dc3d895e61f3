"""Build partrec from the metadata in settings.ini."""

import re
from configparser import ConfigParser
from pathlib import Path

from setuptools import find_packages, setup

root = Path(__file__).parent
config = ConfigParser(default_section="", interpolation=None)
config.read(root / "settings.ini", encoding="utf-8")
settings = config["DEFAULT"]
source = (root / "partrec" / "__init__.py").read_text(encoding="utf-8")

setup(
    version=re.findall(r'^__version__ = "(.+)"', source, re.MULTILINE)[0],
    description=settings["description"],
    long_description=(root / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    keywords=settings["keywords"].split(),
    author=settings["author"],
    license_expression=settings["license"],
    python_requires=">=" + settings["min_python"],
    packages=find_packages(include=[settings["lib_name"] + "*"]),
    package_data={settings["lib_name"]: ["py.typed"]},
    install_requires=settings["requirements"].split(),
    extras_require={name: needs.split() for name, needs in config["extras"].items()},
    entry_points={"console_scripts": settings["console_scripts"].split()},
)
