# The dependencies of pyproject.toml, for conda. Add ocafem itself with `pip install .`
name: ocafem
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - h5netcdf>=1.3
      - h5py>=3.12.1
      - jinja2>=3.1
      - matplotlib>=3.9
      - meshio>=5.3.5
      - netCDF4>=1.7.2,!=1.7.3
      - numpy>=2.0
      - openpyxl>=3.1
      - pandas>=2.2.3
      - pillow>=10.0
      - plotly>=6.0
      - pyamg>=5.3; sys_platform != 'linux' or platform_machine == 'x86_64'
      - pydantic>=2.10
      - pythoncdt>=2.0.2
      - pyyaml>=6.0
      - rich>=13.7
      - scipy>=1.14
      - seaborn>=0.13.2
      - snakemake[reports]>=9.13,<10
      - snakemake-executor-plugin-slurm>=2.4
      - sympy>=1.12
      - threadpoolctl>=3.5
      - xarray>=2025.9
