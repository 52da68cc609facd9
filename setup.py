"""Maps properties/ and the dataset manifest into the wheel. The metadata is in pyproject.toml."""

from setuptools import find_packages, setup

BUNDLED = {"recbole_hetrofair.bundled.properties": "properties", "recbole_hetrofair.bundled.datasets": "datasets"}

setup(
    packages=[*find_packages(include=["recbole_hetrofair*"]), *BUNDLED],
    package_dir={"recbole_hetrofair": "recbole_hetrofair", **BUNDLED},
    package_data={
        "recbole_hetrofair": ["py.typed"],
        "recbole_hetrofair.bundled.properties": ["*.yaml", "*/*.yaml", "*/*.csv"],
        "recbole_hetrofair.bundled.datasets": ["manifest.yaml"],
    },
    include_package_data=False,
)
