#!/usr/bin/env bash
# The commands behind the files in this folder and docs/report. Run them from the project's root. They take days.
# Finished cells are skipped, so remove a study's folder to run it again. Rounding depends on the processor and on the
# kernel's version, so a new run can differ in its last digits, or stop at another epoch.
set -euo pipefail

study() { hetrofair study "$@" --threads=1; }

study main --datasets=amazon-beauty,amazon-health
study main --datasets=epinions,amazon-cds,amazon-electronics --models=HetroFair --seeds=2020
study main --datasets=epinions,amazon-electronics --seeds=2020 \
    --models="LightGCN (our kernel),Reg,PC,r-AdjNorm,APDA,PopGo,HetroFair w/o Hetro"
study main --datasets=amazon-cds --seeds=2020 --models="LightGCN (our kernel),PC,r-AdjNorm,PopGo,HetroFair w/o Hetro"
study main --datasets=amazon-movies --seeds=2020 --models="PopGo,HetroFair w/o Hetro"
hetrofair study main --datasets=amazon-cds --models=Reg --seeds=2020 --threads=2
hetrofair study main --datasets=amazon-movies --models=HetroFair --seeds=2020 --threads=2

study leaderboard --datasets=amazon-beauty,coat
study leaderboard --datasets=adressa \
    --models="Most popular,LocalRidge,MF,LightGCN,HetroFair,r-AdjNorm,APDA,PopGo,Reg,PC,IPS-CN"
study recipe --datasets=adressa,coat,google-balanced
study recipe --datasets=gowalla-balanced --seeds=2020
study what_matters
study tuned
study layers --datasets=amazon-beauty
study layers --datasets=amazon-health --models=HetroFair
study initialisation --datasets=amazon-beauty,amazon-health
study initialisation --datasets=epinions --seeds=2020
study embedding_size --datasets=amazon-beauty
study embedding_size --datasets=epinions --models=HetroFair
for name in delta without_hetro sampling deviations presets item_bias published; do study $name; done
study presets --datasets=amazon-beauty,amazon-health --seeds=2021,2022
study presets --datasets=epinions --models=fair --seeds=2021,2022

# The two files are from github.com/gusye1234/LightGCN-PyTorch.
hetrofair convert train.txt --test=test.txt --name=gowalla
study gowalla

# Most result files lack the other metrics.
hetrofair report results --output=docs/report --metrics=NDCG,Recall,MRR,TrecMAP,PRU,PRI,TailNDCG,Gini \
    --figures=holdout-leaderboard-trade-off-popularity-weight,holdout-presets-lists,holdout-presets-fair-curve,paper-layers-sweep-n-layers
