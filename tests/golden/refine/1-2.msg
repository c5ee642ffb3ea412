
aüĞÎ¼mfLŠ¥ N}¤yP®	|