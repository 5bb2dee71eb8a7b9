# This image has never been built. CI runs its pip step, outside a container.
#   docker build -t wavegpu .
#   docker run --gpus all wavegpu doctor
# The wheels bring all of CUDA that is needed. NVIDIA's own images refuse older GeForce drivers.
FROM python:3.12-slim
ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility

RUN apt-get update \
    && apt-get install --yes --no-install-recommends g++ \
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
