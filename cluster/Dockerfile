# One image for the scheduler, the workers and the command. From the top of a clone:
#   docker build -f cluster/Dockerfile -t registry.example.com/jddist:0.3.0 .
#
# A command outside the image must run the same versions as the workers. To build with its versions:
#   pip list --format=freeze --exclude jddist > cluster/constraints.txt
# and give its Python with --build-arg PYTHON=3.12.
ARG PYTHON=3.13
FROM python:${PYTHON}-slim

RUN --mount=target=/src,rw cd /src \
    && mkdir -p cluster && touch cluster/constraints.txt \
    && pip install --no-cache-dir --constraint cluster/constraints.txt ".[s3,kubernetes]" \
    && useradd --create-home --uid 1000 --user-group jddist

# Kernels are compiled for the CPU that a pod lands on, so none are built into the image.
ENV NUMBA_CACHE_DIR=/tmp/numba
USER 1000:1000
WORKDIR /home/jddist
# No ENTRYPOINT: the operator gives each pod its whole command line.
CMD ["jddist", "--help"]
