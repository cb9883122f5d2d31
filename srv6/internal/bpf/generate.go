package bpf

//go:generate go tool bpf2go -target bpfel -cc clang -type punt -type class_id -type reason -type sid_flag -type interface_flag nrp src/nrp.c -- -O2 -mcpu=v3 -Wall -Werror -Wno-parentheses -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu
