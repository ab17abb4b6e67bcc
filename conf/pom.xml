<?xml version="1.0" encoding="UTF-8"?>
<!-- Lists the jars that Apache Spark needs for Delta. `make jars` copies those that Spark lacks into a folder for offline use. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>lakechase</groupId>
  <artifactId>delta-jars</artifactId>
  <version>1</version>
  <packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>io.delta</groupId>
      <artifactId>delta-spark_4.2_2.13</artifactId>
      <version>4.4.1</version>
    </dependency>
  </dependencies>
  <profiles>
    <!-- What S3 needs besides, for the deploy test. hadoop-aws must have the version of Spark's own Hadoop. -->
    <profile>
      <id>s3</id>
      <dependencies>
        <dependency>
          <groupId>org.apache.hadoop</groupId>
          <artifactId>hadoop-aws</artifactId>
          <version>3.5.0</version>
        </dependency>
      </dependencies>
    </profile>
    <!-- The peer of the benchmark of merges. The Makefile installs the same version of its Python package. -->
    <profile>
      <id>graphframes</id>
      <dependencies>
        <dependency>
          <groupId>io.graphframes</groupId>
          <artifactId>graphframes-spark4_2.13</artifactId>
          <version>0.12.3</version>
        </dependency>
      </dependencies>
    </profile>
  </profiles>
</project>
