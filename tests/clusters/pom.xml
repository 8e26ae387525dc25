<!-- Only for fetching JARs; see conftest.py. -->
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>spark-ppr</groupId>
  <artifactId>test-jars</artifactId>
  <version>0</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.hadoop</groupId>
      <artifactId>${artifact}</artifactId>
      <version>${hadoop}</version>
    </dependency>
  </dependencies>
</project>
