# Any Debian-like image with Python 3.11 to 3.14 and venv will do.
ARG BASE=docker.io/library/python:3.11-slim
FROM ${BASE}

COPY . /src
RUN python3 -m venv /opt/psiserve \
    && /opt/psiserve/bin/pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && useradd --uid 1000 --create-home psiserve \
    && install -d -o psiserve -g psiserve /data

# Kernels and FFT plans suit the CPU that runs them, so they are made there and kept on the volume.
ENV PATH=/opt/psiserve/bin:/usr/local/bin:/usr/bin:/bin \
    PSISERVE_DATA_DIR=/data \
    PSISERVE_CACHE_DIR=/data/cache \
    NUMBA_CACHE_DIR=/data/cache/numba
USER psiserve
WORKDIR /data
EXPOSE 8000
CMD ["psiserve", "--help"]
