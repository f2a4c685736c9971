# torch's Linux wheels bring their own CUDA libraries, and run on a CPU where there is no GPU.
FROM python:3.11-slim

COPY constraints.txt /src/
# For a driver before 580, or a card as old as the V100: see docs/gpu.md.
ARG TORCH_INDEX
RUN pip install --no-cache-dir torch==2.13.0 --constraint /src/constraints.txt \
    ${TORCH_INDEX:+--index-url "$TORCH_INDEX"}
COPY . /src
RUN pip install --no-cache-dir '/src[polygons,sweeps,zarr]' --constraint /src/constraints.txt

# rasterio's wheel links to the system's libexpat, which the slim image lacks.
RUN apt-get update && apt-get install --yes --no-install-recommends libexpat1 \
    && rm -rf /var/lib/apt/lists/*
RUN useradd --create-home hsi && install --directory --owner hsi /data

# The caches are on the volume, so they last, and can be written under any --user.
ENV HSI_DATA_DIR=/data/scenes NUMBA_CACHE_DIR=/data/.cache/numba MPLCONFIGDIR=/data/.cache/matplotlib
USER hsi
VOLUME /data
WORKDIR /data
CMD ["hsi-train"]
