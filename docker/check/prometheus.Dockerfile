# Debian's Prometheus and promtool, started as the official image starts them.
ARG RUNTIME_IMAGE
FROM $RUNTIME_IMAGE
RUN apt-get update -qq \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends prometheus \
    && install -d -o nobody /prometheus
USER nobody
ENTRYPOINT ["prometheus"]
