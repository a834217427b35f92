# From the repository's root: docker build -f deploy/docker/Dockerfile -t rampwatch .
FROM python:3.11-slim AS build
RUN python -m venv /opt/rampwatch
COPY pyproject.toml README.md /src/
COPY rampwatch /src/rampwatch
RUN /opt/rampwatch/bin/pip install --no-cache-dir /src

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --home-dir /var/lib/rampwatch --shell /usr/sbin/nologin rampwatch \
    && install -d -o rampwatch -g rampwatch /var/lib/rampwatch /var/cache/rampwatch
COPY --from=build /opt/rampwatch /opt/rampwatch
COPY deploy/docker/compile_kernels.py deploy/docker/health.py /opt/rampwatch/
ENV PATH=/opt/rampwatch/bin:$PATH NUMBA_CACHE_DIR=/var/cache/rampwatch PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /var/lib/rampwatch
RUN python /opt/rampwatch/compile_kernels.py
VOLUME /var/lib/rampwatch
EXPOSE 8080
# On a processor other than the builder's, the first start compiles again.
HEALTHCHECK --interval=15s --timeout=10s --start-period=180s CMD ["python", "/opt/rampwatch/health.py", "8080"]
ENTRYPOINT ["rampwatch"]
CMD ["run", "/etc/rampwatch/site.toml"]
