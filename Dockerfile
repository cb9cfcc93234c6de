# Any Debian-based image will do that has Python 3.11 or later, with venv and its headers.
ARG BASE_IMAGE=python:3.12-slim

FROM ${BASE_IMAGE} AS build
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev
WORKDIR /source
COPY pyproject.toml setup.py MANIFEST.in constraints.txt README.md ./
COPY coldspin coldspin
# The kernel is optional to pip; the import makes sure that this image has it.
RUN python3 -m venv /opt/coldspin \
    && /opt/coldspin/bin/pip install --no-cache-dir --constraint constraints.txt . \
    && /opt/coldspin/bin/python -I -c "import coldspin.codecs._kernel"

FROM ${BASE_IMAGE}
RUN useradd --uid 10001 --no-create-home coldspin && install -d -o coldspin /data
COPY --from=build /opt/coldspin /opt/coldspin
ENV PATH=/opt/coldspin/bin:$PATH COLDSPIN_DATA=/data COLDSPIN_HOST=0.0.0.0
USER 10001
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=5s --timeout=5s --start-period=60s CMD ["python", "-c", \
    "import os, urllib.request as u; u.urlopen('http://127.0.0.1:%s/healthz' % os.getenv('COLDSPIN_PORT', 8080))"]
ENTRYPOINT ["coldspin"]
CMD ["serve"]
