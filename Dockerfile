# Any image with Python 3.11 or later, its venv module and a shell will do as the base.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

ENV PATH=/opt/apnc/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /usr/src/apnc

# The dependencies have a layer of their own, which a change to the source leaves alone.
# If the folder wheels/ exists, they come from there and the build needs no network.
COPY pyproject.toml constraints.txt wheel[s] dependencies/
RUN cd dependencies \
    && python3 -m venv /opt/apnc \
    && python3 -c 'import tomllib; p = tomllib.load(open("pyproject.toml", "rb")); \
print(*p["build-system"]["requires"], *p["project"]["dependencies"], sep="\n")' > required.txt \
    && if ls ./*.whl > /dev/null 2>&1; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=.; fi \
    && pip install --constraint constraints.txt --requirement required.txt

# Short runs of each kind of receiver compile the kernels, so that no container has to.
COPY . .
RUN pip install --no-index --no-deps --no-build-isolation . \
    && export NUMBA_CACHE_DIR=/opt/kernels \
    && apnc demo --preset realistic --seed 1 \
    && apnc demo --profile auto --preset realistic --seed 1 \
    && apnc demo --solution I --seed 1 \
    && apnc demo --solution IV --seed 1 \
    && install -m 644 docker-entrypoint.sh /opt/entrypoint.sh \
    && chmod -R a+rX /opt/kernels /opt/apnc/lib/*/site-packages/apnc \
    && mkdir -m 1777 /received /keys

USER 10001:10001
WORKDIR /tmp

ENV NUMBA_CACHE_DIR=/tmp/kernels
ENTRYPOINT ["sh", "/opt/entrypoint.sh"]
CMD ["demo"]
