# This image has never been built. CI runs its pip step, outside a container.
#   docker build -t wavegpu .
#   docker run --gpus all wavegpu doctor
FROM nvidia/cuda:12.9.1-runtime-ubuntu24.04

RUN apt-get update \
    && apt-get install --yes --no-install-recommends g++ python3-venv \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY kernels kernels
COPY wavegpu wavegpu
RUN python3 -m venv /venv && /venv/bin/pip install --no-cache-dir ".[cuda12]"

ENV PATH=/venv/bin:$PATH
WORKDIR /data
ENTRYPOINT ["wavegpu"]
CMD ["doctor"]
