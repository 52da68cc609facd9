# Accuracy on the short head and on the long tail. It reuses the main study's checkpoints.
settings:
  protocol: paper
  metrics: [NDCG, HeadNDCG, TailNDCG, HeadMRR, TailMRR, HeadTrecMAP, TailTrecMAP, PRU, PRI]
datasets: [amazon-beauty, amazon-health]
seeds: [2020, 2021, 2022]
models: [LightGCN, Reg, PC, r-AdjNorm, APDA, PopGo, HetroFair]
