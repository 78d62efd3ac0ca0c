FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/whalewatch && /opt/whalewatch/bin/pip install --no-cache-dir --prefer-binary /source
ENV PATH=/opt/whalewatch/bin:$PATH
# Compile the kernels now, into the package, where every user can read them.
RUN python -c "from estimator_service.queries.warmup import warm_up_all; warm_up_all()" \
    && whalewatch run demo --duration 2 \
    && whalewatch run demo --duration 2 --method bayes --mode sliced \
    && whalewatch run demo --duration 2 --unit bytes \
    && whalewatch run demo --duration 2 --mode cache \
    && whalewatch run demo --duration 2 --mode cache --unit bytes \
    && whalewatch run replay \
    && whalewatch run replay --unit bytes --group-by dst \
    && whalewatch run replay --duration 3 --track

FROM python:3.11-slim
ENV PATH=/opt/whalewatch/bin:$PATH PYTHONUNBUFFERED=1
# Open to all, so that a new volume can be written whichever user runs the container.
RUN useradd --uid 10001 --create-home whalewatch && install -d -o whalewatch -m 1777 /data
COPY --from=build /opt/whalewatch /opt/whalewatch
USER 10001
WORKDIR /data
ENTRYPOINT ["whalewatch"]
CMD ["--help"]
