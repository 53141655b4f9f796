# From the top of the repository: docker build -f deploy/Dockerfile -t hrvstream .

FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt hatch_build.py README.md LICENSE ./
COPY hrvstream hrvstream
COPY deploy/prometheus deploy/prometheus
RUN python -m venv /opt/hrvstream \
    && /opt/hrvstream/bin/pip install --no-cache-dir --constraint constraints.txt .
# With --build-arg SERVE_ONLY=1, it leaves out NeuroKit2, and what only files, reports and studies need.
ARG SERVE_ONLY
COPY deploy/not-for-serve.txt ./
RUN /opt/hrvstream/bin/pip uninstall --yes iniconfig pluggy pytest \
    && if [ -n "$SERVE_ONLY" ]; then /opt/hrvstream/bin/pip uninstall --yes --requirement not-for-serve.txt; fi

FROM python:3.11-slim-bookworm
COPY --from=build /opt/hrvstream /opt/hrvstream
ARG SERVE_ONLY
# Without NeuroKit2, the network finds the beats alone. An empty variable sets nothing.
ENV HRVSTREAM_MONITOR_DETECTOR=${SERVE_ONLY:+network}
ENV PATH=/opt/hrvstream/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    XDG_CACHE_HOME=/var/cache/hrvstream \
    NUMBA_CACHE_DIR=/var/cache/hrvstream/numba \
    MPLCONFIGDIR=/var/cache/hrvstream/matplotlib
RUN groupadd --gid 10001 hrvstream \
    && useradd --no-log-init --uid 10001 --gid 10001 --home-dir /var/lib/hrvstream hrvstream \
    && install -d -m 0750 -o 10001 -g 10001 /var/lib/hrvstream /var/cache/hrvstream
USER 10001:10001
WORKDIR /var/lib/hrvstream
# Compile the kernels now, and not while the first patient waits.
RUN python -c "from hrvstream import config; from hrvstream.app import warm_up; warm_up.compile_all(config.load_settings())"
VOLUME ["/var/lib/hrvstream", "/var/cache/hrvstream"]
EXPOSE 9108
# Not /readyz: restarting the engine would not bring a lost broker back.
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h, sys; c = h.HTTPConnection('127.0.0.1', 9108); c.request('GET', '/healthz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["hrvstream"]
CMD ["serve", "--http", "0.0.0.0:9108", "--data-dir", "/var/lib/hrvstream"]
