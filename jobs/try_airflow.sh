#!/usr/bin/env bash
# Runs airflow_dag.py with `airflow dags test` on local Spark: once well, once with a bad config.
# Airflow gets an environment of its own, in a temporary folder. Run `make install` first.
# AIRFLOW_VERSION='==3.0.*' chooses another Airflow than the newest.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
spark_env=${VENV:-$root/.venv}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

python3 -m venv "$scratch/env"
"$scratch/env/bin/pip" install --quiet "apache-airflow${AIRFLOW_VERSION:->=3,<4}" apache-airflow-providers-apache-spark

printf 'src,dst\n1,2\n2,3\n3,1\n1,3\n' > "$scratch/edges.csv"
printf 'edges = "%s"\noutput = "%s"\n' "$scratch/edges.csv" "$scratch/features" > "$scratch/job.toml"

export PATH="$spark_env/bin:$PATH" SPARK_LOCAL_IP=127.0.0.1
export AIRFLOW_HOME="$scratch/home" AIRFLOW__CORE__LOAD_EXAMPLES=false
export AIRFLOW__CORE__DAGS_FOLDER="$scratch/dags"
export AIRFLOW_CONN_SPARK_DEFAULT='{"conn_type": "spark", "host": "local[*]"}'
export AIRFLOW_VAR_SPARK_PPR_JOB="$root/jobs/all_source_features.py"
export AIRFLOW_VAR_SPARK_PPR_CONFIG="$scratch/job.toml"
export AIRFLOW_VAR_SPARK_PPR_STATUS="file://$scratch/status"
mkdir "$scratch/dags" && cp "$root/jobs/airflow_dag.py" "$scratch/dags"

"$scratch/env/bin/airflow" db migrate > "$scratch/migrate.log"
"$scratch/env/bin/airflow" dags test all_source_features 2026-12-21
spark-ppr audit "$scratch/features/run=2026-12-21"

echo 'top_k = 0' >> "$scratch/job.toml"
if "$scratch/env/bin/airflow" dags test all_source_features 2026-12-22; then exit 1; fi
test "$(grep -l '"status": 2' "$scratch"/status/* | wc -l)" = 1
echo "The DAG published a run, and did not retry a mistake."
