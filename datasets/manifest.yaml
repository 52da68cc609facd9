# The splits released with the HetroFair paper. Their repository states no licence, so they are
# downloaded and never shipped.
source: https://raw.githubusercontent.com/NematGH/HetroFair/7ef631138a6f13cbce6e2cf08b67c6d0ee2e5663/
datasets:
  amazon-beauty:
    folder: Datasets/amazon/Beauty
    counts: {users: 1340, items: 733, train: 23076, test: 5722}
    sha256:
      category.txt: c908b0fc4c169b05057f87bc7fdc85e8bb6c88a277b64f9793b4c885f6c46f42
      item_category.txt: d75515c1736ea16353622cb413c7ef73b36a1982f511a179bcc1d770705567b3
      test.txt: b7c309a2814e74511d1015b44bf582fb0114bef4d14a3287f9ed578a6c7a7ef9
      train.txt: 9f36605587fad417fb6faf47d93de34541c5cead9542ffb57247277f7a030f3a
  amazon-health:
    folder: Datasets/amazon/Health
    counts: {users: 2184, items: 1260, train: 44072, test: 11004}
    sha256:
      category.txt: c29a7c9532f14eaefad9fedf92722ec7ce9c557ce2c637bcb6e33db54bccb111
      item_category.txt: 8d34e085493032ca9ec7bc87eb83f066b86c83d37a9b14b17a21b6b7af038592
      test.txt: e744b6f644284487a504826378fc0d4490cfdaa2afcfcc95e694ef432ff180c8
      train.txt: 4155dc51bb0d06ffcf805bbbd6bda4167dafad88bf52bfa33e517ebe362dc718
  amazon-cds:
    folder: Datasets/amazon/CDs
    counts: {users: 15592, items: 16184, train: 356643, test: 88769}
    sha256:
      category.txt: 352860b3817ec6fa9ef1a6126c0c93b874bba6b69c13204c1564ec2418e47fee
      item_category.txt: 4bbe70d6305a2e23c9a5a81667d8551460c168959f77d507d53379c2be52913c
      test.txt: b7a8e419cbe925ba34972a75f2ab5dda0cbf48239deebeec61495c49a6019a7f
      train.txt: 6ae8d73bcc8ef280fe528d3514f1e918fb34440b852793776fc2766fd6a54f88
  amazon-electronics:
    folder: Datasets/amazon/Electronics
    counts: {users: 20247, items: 11589, train: 278616, test: 68777}
    sha256:
      category.txt: d5fc3320b0330ebe4134d204556b06bbd014599c3857bc37385908666bbb8510
      item_category.txt: 98bd4bc692d3503107eaaa518e9045297968301aaf8a46d93b67018f7748e920
      test.txt: bdd93bb4e377bb972566c51eeb988ac79ccd08305f0fdffa30fc26a26c057fcf
      train.txt: ce7c689cf536ece662ea12753cc616428ccce8b663a1606eaa109fa5935ba656
  amazon-movies:
    folder: Datasets/amazon/Movies
    counts: {users: 33326, items: 21901, train: 768124, test: 190862}
    sha256:
      category.txt: 800c1634fdcd6dbf30da421b6f8b79b546df14563f51566cf8104862779023f6
      item_category.txt: 075195a991a6ac0f2b1f1708d6630bc6f8ec5a2ddd4ed7d6daf16f1c18c5c490
      test.txt: 61e2b5935b0dfe4ab67a40802feef0e3d8332eefae9c6da9553f5634e628ebeb
      train.txt: a2ee6e50033c9cc52bf9ee0868742e74a75326f644bfa84b12b04afd799a2e21
  epinions:
    folder: Datasets/epinions
    counts: {users: 11496, items: 11656, train: 257810, test: 70132}
    sha256:
      test.txt: e8c13d0750d1683a8c76a015cf4e7744adc0859bc3ae0ddbdb2ed49db01f1ff3
      train.txt: 71a48857c53e221b6f1adcdeffadb0c2871a67cffce59e379af1261a7ba3e8e0

# Splits with balanced or random tests. They too are downloaded and never shipped.
published:
  adressa:
    repository: MACR
    source: https://raw.githubusercontent.com/weitianxin/MACR/b3b7bf1427d501c8d79ebf2c98c360ac90fdf445/
    folder: data/addressa
    origin: {split: given, balanced: true}
    counts: {users: 13485, items: 744, train: 113345, test: 2976}
    sha256:
      test.txt: 9f17f82e9f738bc08ae7a4c70cf3b25e685afe84f0db28152f96732224889348
      train.txt: c6828d85ca310a03d287d68781e53fe61b7112851b325e72d50b432dd28c4c81
  google-balanced:
    repository: Mult-BiW
    source: &mult_biw https://raw.githubusercontent.com/zhuty16/Mult-BiW/280dea250843fc5a805fcd8924c7df2abe480c87/
    folder: data/google
    layout: pickled dicts
    origin: {split: given, balanced: true}
    counts: {users: 28943, items: 8035, train: 210387, valid: 32140, test: 64280}
    sha256:
      google.npy: 38adbd520074dbf9ff02ef9f9e84d1b4a88dbe1ce91732a88be74b91e1c98a3b
  gowalla-balanced:
    repository: Mult-BiW
    source: *mult_biw
    folder: data/gowalla
    layout: pickled dicts
    origin: {split: given, balanced: true}
    counts: {users: 43457, items: 15294, train: 497753, valid: 76470, test: 152940}
    sha256:
      gowalla.npy: da1579a664aafc398ecddeef25c0ad8fcddfc5edb2345c0b18e7be5bd5975bf9
  coat:
    repository: AutoDebias
    source: https://raw.githubusercontent.com/DongHande/AutoDebias/39101ad5a67194ef3828268102cf9b23487cb759/
    folder: datasets/coat
    layout: matrices
    origin: {split: shown at random}
    # Five of its 300 items have no rating of 4 or more.
    counts: {users: 290, items: 295, train: 1905, test: 769}
    sha256:
      test.ascii: de6714ab105a5e0be8166be7fd313901b29f9a09c3bea307901457d1d71847e6
      train.ascii: a87bd9e7eaf3b89f976df3f25d4aa5d5d871be8a00b58947df9e6e015559bd37
