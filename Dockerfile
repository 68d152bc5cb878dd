FROM python:3.11-slim AS build
# An index of CPU-only torch wheels spares the image several gigabytes of GPU libraries.
ARG PIP_EXTRA_INDEX_URL
WORKDIR /source
COPY . .
RUN python -m venv /opt/vkpipeline \
    && /opt/vkpipeline/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/vkpipeline /opt/vkpipeline
RUN useradd --create-home --uid 10001 vkpipeline \
    && install --directory --owner vkpipeline --group vkpipeline /data
ENV PATH=/opt/vkpipeline/bin:$PATH \
    VKPIPELINE_HOME=/data/home
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
# A new home has no data before its first cycle, which may be an hour away.
HEALTHCHECK --interval=5m --timeout=1m --start-period=2h CMD ["vkpipeline", "status", "--check"]
CMD ["sh", "-c", "test -f \"$VKPIPELINE_HOME/vkpipeline.toml\" || vkpipeline init && exec vkpipeline up --host 0.0.0.0"]
