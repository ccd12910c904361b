"""Random microstructures, blocks, volume fractions and Hashin-Shtrikman values."""
