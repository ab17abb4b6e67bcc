# One image for the master, the workers and the job. Build it from the checkout's root:
#   docker build -f docker/Dockerfile -t lakechase .
FROM maven:3.9-eclipse-temurin-17 AS jars
COPY conf/pom.xml /build/pom.xml
RUN mvn -q -B -f /build/pom.xml dependency:copy-dependencies -DincludeScope=runtime \
    -DincludeGroupIds=io.delta,io.unitycatalog -DoutputDirectory=/jars

FROM python:3.11-slim-bookworm
RUN apt-get update \
    && apt-get install -y --no-install-recommends openjdk-17-jre-headless procps \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /opt/lakechase
COPY pyproject.toml constraints.txt README.md ./
COPY planner planner
COPY jobs jobs
COPY conf conf
RUN pip install --no-cache-dir -c constraints.txt '.[disjunction]'
ENV SPARK_HOME=/usr/local/lib/python3.11/site-packages/pyspark
COPY --from=jars /jars/ ${SPARK_HOME}/jars/
RUN useradd --create-home --uid 1000 lakechase && lakechase init /job && chown -R lakechase /job
USER lakechase
WORKDIR /job
CMD ["lakechase", "--help"]
