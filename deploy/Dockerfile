# One image for the daemon and the Kubernetes adapter. From the repository's root:
#   docker build --file deploy/Dockerfile --tag tausched .
ARG BASE=python:3.11-slim

FROM ${BASE} AS build
COPY . /source
RUN python -m venv /opt/tausched \
 && /opt/tausched/bin/pip install --no-cache-dir --constraint /source/constraints.txt '/source[kubernetes]'

FROM ${BASE}
COPY --from=build /opt/tausched /opt/tausched
RUN install --directory --owner=10001 --group=10001 /var/lib/tausched /var/cache/tausched
ENV PATH=/opt/tausched/bin:$PATH
# Kernels are compiled for any processor of this kind. Under a read-only root their cache moves to /tmp.
ENV NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/var/cache/tausched XDG_CACHE_HOME=/tmp
USER 10001:10001
RUN python -m tausched.algorithms.annealing.warm
EXPOSE 7470 7471 7472
ENTRYPOINT ["tausched"]
CMD ["serve"]
