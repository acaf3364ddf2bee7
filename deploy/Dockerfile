# From the repository's root: docker build --file deploy/Dockerfile --tag lbemu:local .
ARG PYTHON_IMAGE=python:3.11-slim
ARG BUILD_IMAGE=

FROM ${BUILD_IMAGE:-$PYTHON_IMAGE} AS build
ENV PATH=/opt/lbemu/bin:$PATH \
    PIP_DISABLE_PIP_VERSION_CHECK=1 \
    PIP_FIND_LINKS=/wheels \
    PIP_NO_CACHE_DIR=1
# Only this stage has a compiler. Where none can be had, lbemu is installed uncompiled.
RUN command -v gcc \
    || { apt-get update && apt-get install --yes --no-install-recommends gcc libc6-dev; } \
    || echo "There is no C compiler; set BUILD_IMAGE to an image that has one."
WORKDIR /source
COPY deploy/wheels /wheels
COPY pyproject.toml constraints.txt ./
# The dependencies come first, so that a change to the code does not install them again.
RUN python3 -m venv /opt/lbemu \
    && if ls /wheels/*.whl >/dev/null 2>&1; then pip config --site set global.no-index true; fi \
    && python -c "import tomllib; \
print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" \
        > requirements.txt \
    && pip install --constraint constraints.txt --requirement requirements.txt \
    && find /opt/lbemu/lib/*/site-packages/scipy /opt/lbemu/lib/*/site-packages/matplotlib \
        -type d -name tests -prune -exec rm -r {} +
COPY . .
RUN pip install --no-deps . \
    && pip uninstall --yes pip setuptools \
    && install --mode 755 deploy/cycle.sh /opt/lbemu/bin/lbemu-cycle

FROM ${PYTHON_IMAGE}
# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --home-dir /tmp --no-create-home lbemu \
    && install --directory --owner lbemu --mode 700 /var/lib/lbemu
COPY --from=build /opt/lbemu /opt/lbemu
ENV PATH=/opt/lbemu/bin:$PATH \
    PYTHONUNBUFFERED=1
USER 10001
WORKDIR /experiments
EXPOSE 8700 8701
CMD ["lbemu", "--help"]
