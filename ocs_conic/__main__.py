from ocs_conic.cli import main

if __name__ == "__main__":
    main()
